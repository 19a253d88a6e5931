# The service on this machine's loopback. docs/deployment.md says how to build the image.
services:
  gaitlens:
    image: gaitlens
    ports:
      - "127.0.0.1:3000:3000"
    environment:
      GAITLENS_API_KEY: ${GAITLENS_API_KEY:?Set GAITLENS_API_KEY to a long random string}
      GAITLENS_WORKERS: "1"
    user: "10001:10001"
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true
    cpus: 1
    mem_limit: 2g
    restart: unless-stopped
