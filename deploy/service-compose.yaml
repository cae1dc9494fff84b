# The live service, on a private Ray in one container. docs/operating.md shows how to use it.
name: fairbeam-service

services:
  service:
    image: fairbeam:0.3.0
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    init: true
    shm_size: 1gb
    # After a failure it goes on from its folder. After `fairbeam control stop` it stays stopped.
    restart: on-failure
    stop_grace_period: 2m
    command: >-
      fairbeam serve europe --policy onboard-market --out /results/live
      --host 0.0.0.0 --grpc-port 50051 --http-port 8080 --allow-host service
    environment:
      FAIRBEAM_TOKEN: # yours if it is set, and otherwise a new one at each start
      XDG_STATE_HOME: /results/.state # the authority that clients pin, with its key
    ports: ["127.0.0.1:50051:50051", "127.0.0.1:8080:8080"]
    volumes: ["results:/results"]
    healthcheck:
      test: [CMD, wget, -q, -O, "-", --no-check-certificate, "https://127.0.0.1:8080/readyz"]
      start_period: 5m
      interval: 10s
      timeout: 5s
      retries: 3

volumes:
  results:
