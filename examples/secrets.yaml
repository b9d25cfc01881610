# Stands in for a store: mimir run -f examples/webapp.yaml --out secrets --secrets examples/secrets.yaml --once
database/creds/webapp:
  username: webapp
  password: not-a-real-password
api/keys/stripe:
  publishable_key: pk_example
  secret_key: sk_example
