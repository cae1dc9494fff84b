# A head and two workers. docs/cluster.md shows how to start them and run on them.
name: fairbeam

x-node: &node
  image: fairbeam:0.3.0
  init: true
  shm_size: 1gb
  networks: [cluster]
  environment:
    RAY_AUTH_MODE: token
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set RAY_AUTH_TOKEN to a long random secret}

services:
  head:
    <<: *node
    # Only this service builds the image: two builds of one tag can fail in parallel.
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: >-
      ray start --head --port=6379 --include-dashboard=false --disable-usage-stats
      --object-store-memory=500000000 --resources='{"ground":1}' --block
    volumes: ["results:/results"]
    healthcheck:
      test: [CMD, ray, health-check, --address=head:6379, --skip-version-check]
      interval: 5s
      timeout: 20s
      retries: 20

  worker:
    <<: *node
    pull_policy: never # it runs the image that the head builds
    command: ray start --address=head:6379 --object-store-memory=500000000 --block
    restart: unless-stopped
    deploy:
      replicas: 2
    depends_on:
      head:
        condition: service_healthy

networks:
  # Ray's own traffic is not encrypted, so no port is published and there is no way out.
  cluster:
    internal: true

volumes:
  results:
