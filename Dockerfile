FROM python:3.11-slim-bookworm

# Empty takes the default torch, which carries its own CUDA libraries; the host supplies only the driver.
# For a far smaller CPU image, pass the index URL that PyTorch's install page gives for its CPU builds.
ARG TORCH_CPU_INDEX=""

# Debian withdraws old package versions, so pinning them would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ffmpeg \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md LICENSE /src/
COPY conf /src/conf
COPY heartnet /src/heartnet

# Versions are bounded in pyproject.toml.
# hadolint ignore=DL3013
RUN if [ -n "$TORCH_CPU_INDEX" ]; then \
        pip install --no-cache-dir --no-deps --index-url "$TORCH_CPU_INDEX" torch torchaudio; \
    fi \
    && pip install --no-cache-dir "/src[sweeps,cluster]" \
    && useradd --create-home --uid 1000 heartnet \
    && install --directory --owner heartnet /work

ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 1000
WORKDIR /work
ENTRYPOINT ["heartnet"]
CMD ["--help"]
