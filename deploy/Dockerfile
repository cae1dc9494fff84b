# From the repository's root: docker build -f deploy/Dockerfile -t fairbeam:0.3.0 .
FROM python:3.11-slim

# rasterio's wheel needs libexpat, and KubeRay's probes need wget.
RUN apt-get update && apt-get install -y --no-install-recommends libexpat1 wget && rm -rf /var/lib/apt/lists/*

COPY . /src
RUN pip install --no-cache-dir -c /src/constraints.txt "/src[cluster]"

RUN useradd --create-home --uid 1000 fairbeam && install -d -o fairbeam /results
USER 1000
WORKDIR /results
ENV RAY_USAGE_STATS_ENABLED=0 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

# Compile the kernels and cache the population now, so that no run waits for them.
RUN fairbeam compare --runtime local --slots 1 --out /tmp/first-run
RUN fairbeam compare broadband --runtime local --slots 1 --set region.neighbours_km=100 --out /tmp/second-run

CMD ["fairbeam", "compare"]
