ARG AGENT_IMAGE=localhost/mimir:dev
ARG TOOLS_IMAGE=buildpack-deps:bookworm-curl

# Mimir's image has no package manager. curl gets a folder with its own libraries and loader, so it replaces none of Node's.
FROM ${TOOLS_IMAGE} AS tools
RUN mkdir -p /tools/opt/curl /tools/usr/bin && cd /tools \
 && cp -L /usr/bin/curl /etc/ssl/certs/ca-certificates.crt $(LD_TRACE_LOADED_OBJECTS=1 curl | grep -o '/[^ ]*') opt/curl \
 && printf '%s\n' '#!/bin/sh' 'export CURL_CA_BUNDLE=${CURL_CA_BUNDLE:-/opt/curl/ca-certificates.crt}' \
      'exec /opt/curl/ld-linux* --library-path /opt/curl /opt/curl/curl "$@"' >usr/bin/curl \
 && chmod -R a+rX . && chmod 755 usr/bin/curl

FROM ${AGENT_IMAGE}
COPY --from=tools /tools/ /
