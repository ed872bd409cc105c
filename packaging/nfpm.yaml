# make dist fills bin/package, and makes a .deb and an .rpm of it with nfpm.
name: pghisto
arch: ${GOARCH}
version: ${PACKAGE_VERSION}
version_schema: none
section: database
maintainer: The pghisto authors
homepage: https://github.com/pghisto/pghisto
license: MIT
description: |
  better statistics for PostgreSQL's planner
  pghisto finds the estimates that make queries slow, and mends them on a stock
  server. Everything that it installs there can be reverted.
contents:
  - {src: bin/package/pghisto, dst: /usr/bin/pghisto}
  - {src: bin/package/pghisto.1.gz, dst: /usr/share/man/man1/pghisto.1.gz}
  - {src: bin/package/bash, dst: /usr/share/bash-completion/completions/pghisto}
  - {src: bin/package/fish, dst: /usr/share/fish/vendor_completions.d/pghisto.fish}
  - {src: packaging/pghisto-refresh@.*, dst: /usr/lib/systemd/system/}
  - {src: bin/extension/*, dst: /usr/share/pghisto/extension/}
  - {src: LICENSE, dst: /usr/share/doc/pghisto/copyright}
  - {src: README.md, dst: /usr/share/doc/pghisto/README.md}
  - {src: docs, dst: /usr/share/doc/pghisto/docs, type: tree}
umask: 0o022
