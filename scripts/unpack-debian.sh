#!/usr/bin/env bash
# unpack-debian.sh PACKAGE FILE: prints the path of one file of a Debian package.
# The package is unpacked into a cache and not installed, which would start a server as a service.
set -euo pipefail
folder=${XDG_CACHE_HOME:-$HOME/.cache}/mimir-cluster/packages/$1
if [ ! -e "$folder/$2" ]; then
  mkdir -p "$folder" && cd "$folder"
  { apt-get download -qq "$1" 2>/dev/null || { apt-get update -qq && apt-get download -qq "$1"; }; } >&2
  dpkg-deb --extract "$1"_*.deb . && rm "$1"_*.deb
fi
echo "$folder/$2"
