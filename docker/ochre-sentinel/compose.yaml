# A primary, two replicas and three sentinels, as the group `mymaster`.
# Start them with: OCHRE_REQUIREPASS=... make up-sentinel
#
# Every server is known by its name, since addresses change, and has a port of its own, the same
# inside and outside. So a client on the host only has to take each name for 127.0.0.1.

x-server: &server
  image: ${IMAGE:-ochre:local}
  restart: unless-stopped
  # Time for replicas to catch up, and for the last snapshot.
  stop_grace_period: 2m
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-shared: &shared
  OCHRE_REQUIREPASS: ${OCHRE_REQUIREPASS:?set it to a password}
  OCHRE_MASTERAUTH: ${OCHRE_REQUIREPASS:?set it to a password}
  OCHRE_HTTP_PORT: 9121

x-data-node: &data-node
  <<: *shared
  OCHRE_APPENDONLY: "yes"
  OCHRE_REPLICA_PROTECT_DATA: "yes"
  OCHRE_REPL_DISKLESS_SYNC_MAX_REPLICAS: 2

x-sentinel: &sentinel
  <<: *shared
  OCHRE_SENTINEL_MODE: "yes"
  OCHRE_SENTINEL: |
    monitor mymaster ochre-1 6381 2
    down-after-milliseconds mymaster 5000
    failover-timeout mymaster 30000
    announce-hostnames yes

# ochre-1 is only the first primary. A role from a failover is kept in the volumes.
services:
  ochre-1:
    <<: *server
    environment:
      <<: *data-node
      OCHRE_PORT: 6381
      OCHRE_REPLICA_ANNOUNCE_IP: ochre-1
    ports: ["${PUBLISH_ON:-127.0.0.1}:6381:6381"]
    volumes: ["ochre-1:/data"]

  ochre-2:
    <<: *server
    environment:
      <<: *data-node
      OCHRE_PORT: 6382
      OCHRE_REPLICA_ANNOUNCE_IP: ochre-2
      OCHRE_REPLICAOF: ochre-1 6381
    ports: ["${PUBLISH_ON:-127.0.0.1}:6382:6382"]
    volumes: ["ochre-2:/data"]

  ochre-3:
    <<: *server
    environment:
      <<: *data-node
      OCHRE_PORT: 6383
      OCHRE_REPLICA_ANNOUNCE_IP: ochre-3
      OCHRE_REPLICAOF: ochre-1 6381
    ports: ["${PUBLISH_ON:-127.0.0.1}:6383:6383"]
    volumes: ["ochre-3:/data"]

  sentinel-1:
    <<: *server
    command: --sentinel announce-ip sentinel-1
    environment:
      <<: *sentinel
      OCHRE_PORT: 26381
    ports:
      - "${PUBLISH_ON:-127.0.0.1}:26381:26381"
      # The status page and the metrics.
      - "${PUBLISH_ON:-127.0.0.1}:9122:9121"
    volumes: ["sentinel-1:/data"]

  sentinel-2:
    <<: *server
    command: --sentinel announce-ip sentinel-2
    environment:
      <<: *sentinel
      OCHRE_PORT: 26382
    ports: ["${PUBLISH_ON:-127.0.0.1}:26382:26382"]
    volumes: ["sentinel-2:/data"]

  sentinel-3:
    <<: *server
    command: --sentinel announce-ip sentinel-3
    environment:
      <<: *sentinel
      OCHRE_PORT: 26383
    ports: ["${PUBLISH_ON:-127.0.0.1}:26383:26383"]
    volumes: ["sentinel-3:/data"]

volumes:
  ochre-1:
  ochre-2:
  ochre-3:
  sentinel-1:
  sentinel-2:
  sentinel-3:
