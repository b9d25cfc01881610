# Lets an overlay's `images` change the agent's image too, which is in the variable MIMIR_AGENT_IMAGE.
images:
  - kind: Deployment
    path: spec/template/spec/containers[]/env[]/value
