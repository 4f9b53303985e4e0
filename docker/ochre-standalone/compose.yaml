# One server, at 127.0.0.1:6379. Start it with: OCHRE_REQUIREPASS=... make up-standalone

services:
  ochre:
    image: ${IMAGE:-ochre:local}
    environment:
      OCHRE_REQUIREPASS: ${OCHRE_REQUIREPASS:?set it to a password}
      OCHRE_HTTP_PORT: 9121
      OCHRE_APPENDONLY: "yes"
    ports:
      - "${PUBLISH_ON:-127.0.0.1}:6379:6379"
      # The status page and the metrics.
      - "${PUBLISH_ON:-127.0.0.1}:9121:9121"
    volumes: ["ochre:/data"]
    restart: unless-stopped
    # Time for the last snapshot.
    stop_grace_period: 2m
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

volumes:
  ochre:
