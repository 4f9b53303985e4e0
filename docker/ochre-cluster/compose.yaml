# A cluster of three primaries, each with a replica.
# Start it with: OCHRE_REQUIREPASS=... make up-cluster
#
# Every node is known by its name, since addresses change, and has a port of its own, the same
# inside and outside. So a client on the host only has to take each name for 127.0.0.1.

x-server: &server
  image: ${IMAGE:-ochre:local}
  restart: unless-stopped
  # Time for replicas to catch up, and for the last snapshot.
  stop_grace_period: 2m
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-node: &node
  OCHRE_REQUIREPASS: ${OCHRE_REQUIREPASS:?set it to a password}
  OCHRE_MASTERAUTH: ${OCHRE_REQUIREPASS:?set it to a password}
  OCHRE_HTTP_PORT: 9121
  OCHRE_APPENDONLY: "yes"
  OCHRE_REPL_DISKLESS_SYNC_MAX_REPLICAS: 1
  OCHRE_CLUSTER_ENABLED: "yes"
  OCHRE_CLUSTER_NODE_TIMEOUT: 5000
  OCHRE_CLUSTER_PREFERRED_ENDPOINT_TYPE: hostname

services:
  node-1:
    <<: *server
    environment:
      <<: *node
      OCHRE_PORT: 7001
      OCHRE_CLUSTER_ANNOUNCE_HOSTNAME: node-1
    ports:
      - "${PUBLISH_ON:-127.0.0.1}:7001:7001"
      # The status page and the metrics.
      - "${PUBLISH_ON:-127.0.0.1}:9123:9121"
    volumes: ["node-1:/data"]

  node-2:
    <<: *server
    environment:
      <<: *node
      OCHRE_PORT: 7002
      OCHRE_CLUSTER_ANNOUNCE_HOSTNAME: node-2
    ports: ["${PUBLISH_ON:-127.0.0.1}:7002:7002"]
    volumes: ["node-2:/data"]

  node-3:
    <<: *server
    environment:
      <<: *node
      OCHRE_PORT: 7003
      OCHRE_CLUSTER_ANNOUNCE_HOSTNAME: node-3
    ports: ["${PUBLISH_ON:-127.0.0.1}:7003:7003"]
    volumes: ["node-3:/data"]

  node-4:
    <<: *server
    environment:
      <<: *node
      OCHRE_PORT: 7004
      OCHRE_CLUSTER_ANNOUNCE_HOSTNAME: node-4
    ports: ["${PUBLISH_ON:-127.0.0.1}:7004:7004"]
    volumes: ["node-4:/data"]

  node-5:
    <<: *server
    environment:
      <<: *node
      OCHRE_PORT: 7005
      OCHRE_CLUSTER_ANNOUNCE_HOSTNAME: node-5
    ports: ["${PUBLISH_ON:-127.0.0.1}:7005:7005"]
    volumes: ["node-5:/data"]

  node-6:
    <<: *server
    environment:
      <<: *node
      OCHRE_PORT: 7006
      OCHRE_CLUSTER_ANNOUNCE_HOSTNAME: node-6
    ports: ["${PUBLISH_ON:-127.0.0.1}:7006:7006"]
    volumes: ["node-6:/data"]

  # Joins the nodes at the first start. Later it only waits until the cluster is whole.
  create:
    <<: *server
    restart: "no"
    command: >
      ochre-admin cluster create --replicas 1
      node-1:7001 node-2:7002 node-3:7003 node-4:7004 node-5:7005 node-6:7006
    environment:
      OCHRE_REQUIREPASS: ${OCHRE_REQUIREPASS:?set it to a password}
    depends_on: [node-1, node-2, node-3, node-4, node-5, node-6]
    healthcheck:
      disable: true
    # Otherwise each run would leave an empty volume behind.
    tmpfs: [/data]

volumes:
  node-1:
  node-2:
  node-3:
  node-4:
  node-5:
  node-6:
