# Run `npm run build` first: the image takes the bundles from dist/.
# NODE_IMAGE must be built on Debian, and BUSYBOX_IMAGE must hold a static /bin/busybox.
ARG NODE_IMAGE=node:24-bookworm-slim
ARG BUSYBOX_IMAGE=busybox:1.37-musl

FROM ${BUSYBOX_IMAGE} AS busybox

FROM ${NODE_IMAGE} AS runtime
COPY --from=busybox /bin/busybox /runtime/bin/busybox
COPY image/pgrep /pgrep
# Node and the libraries that it loads, and no package manager. Their Debian records come along for image scanners.
RUN set -eu; cd /runtime; \
    mkdir -p etc tmp usr/bin usr/local/bin usr/share/licenses var/lib/dpkg/status.d; \
    chmod 1777 tmp; \
    for file in /usr/local/bin/node $(LD_TRACE_LOADED_OBJECTS=1 /usr/local/bin/node | grep -o '/[^ ]*'); do \
      mkdir -p ".${file%/*}"; cp -L "$file" ".$file"; \
    done; \
    for package in libc6 libgcc-s1 libstdc++6; do \
      sed -n "/^Package: $package\$/,/^\$/p" /var/lib/dpkg/status >"var/lib/dpkg/status.d/$package"; \
      cp -L "/usr/share/doc/$package/copyright" "usr/share/licenses/$package"; \
    done; \
    cp -L /etc/os-release etc/; \
    cp /usr/local/LICENSE usr/share/licenses/node; \
    { bin/busybox | sed -n 1,3p; echo 'Its source is published by the BusyBox project. Its licence follows.'; \
      cat /usr/share/common-licenses/GPL-2; } >usr/share/licenses/busybox; \
    for applet in $(bin/busybox --list); do [ -e "bin/$applet" ] || ln -s busybox "bin/$applet"; done; \
    for name in pgrep pkill; do [ -e "bin/$name" ] || { cp /pgrep "bin/$name"; chmod 755 "bin/$name"; }; done; \
    ln -s /bin/busybox usr/bin/env; \
    printf 'root:x:0:0::/:/bin/false\nmimir:x:65532:65532::/:/bin/sh\n' >etc/passwd; \
    printf 'root:x:0:\nmimir:x:65532:\n' >etc/group; \
    echo 'hosts: files dns' >etc/nsswitch.conf
COPY LICENSE /mimir/usr/share/licenses/mimir
COPY dist/*.cjs /opt/mimir/
COPY image/mimir /usr/local/bin/mimir
COPY image/warm-up.cjs /
# Any UID must be able to run it, whatever the umask of the checkout.
RUN set -eu; chmod 755 /usr/local/bin/mimir; /usr/local/bin/node /warm-up.cjs; \
    mkdir -p /mimir/opt /mimir/usr/local/bin; cp -R /opt/mimir /mimir/opt/; cp /usr/local/bin/mimir /mimir/usr/local/bin/; \
    chmod -R a+rX /runtime /mimir

FROM scratch
COPY --from=runtime /runtime/ /
COPY --from=runtime /mimir/ /
LABEL org.opencontainers.image.title="Mimir" \
      org.opencontainers.image.licenses="Apache-2.0 AND MIT AND GPL-2.0-only AND LGPL-2.1-or-later"
ENV PATH=/usr/local/bin:/usr/bin:/bin
# Numeric, so that the kubelet can verify runAsNonRoot.
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/mimir"]
