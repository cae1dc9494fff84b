# The live service, on a private Ray in one container. docs/service.md shows how to use it.
name: fairbeam-service

services:
  service:
    image: fairbeam:0.3.0
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    init: true
    shm_size: 1gb
    # Started again, it goes on from its folder.
    restart: unless-stopped
    stop_grace_period: 2m
    command: >-
      fairbeam serve europe --policy onboard-market --out /results/live
      --host 0.0.0.0 --grpc-port 50051 --http-port 8080
    ports: ["127.0.0.1:50051:50051", "127.0.0.1:8080:8080"]
    volumes: ["results:/results"]
    healthcheck:
      test: [CMD, wget, -q, -O, "-", --no-check-certificate, "https://127.0.0.1:8080/healthz"]
      start_period: 5m
      interval: 10s
      timeout: 5s
      retries: 3

volumes:
  results:
