FROM python:3.11-slim-bookworm

# Empty takes the default torch, which carries its own CUDA libraries; the host supplies only the driver.
# PyTorch's install page gives an index URL for each CUDA version, and one for a far smaller CPU build.
ARG TORCH_INDEX=""

COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY conf /src/conf
COPY heartnet /src/heartnet

# constraints.txt pins every version but torch's.
# hadolint ignore=DL3013
RUN if [ -n "$TORCH_INDEX" ]; then \
        pip install --no-cache-dir --no-deps --index-url "$TORCH_INDEX" torch torchaudio; \
    fi \
    && pip install --no-cache-dir --constraint /src/constraints.txt "/src[backbones,sweeps,cluster]" \
    && useradd --uid 1000 heartnet \
    && install --directory --mode 1777 /work

ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility
# All that is written lies in the mounted folder, so it outlasts --rm and suits any --user.
# torch asks for a user name, which an unknown --user lacks.
ENV HEARTNET_DATA=/work/heartnet-data HEARTNET_CACHE=/work/.heartnet/cache NUMBA_CACHE_DIR=/work/.heartnet/numba \
    HF_HOME=/work/.heartnet/huggingface HOME=/work/.heartnet USER=heartnet
USER 1000
WORKDIR /work
ENTRYPOINT ["heartnet"]
CMD ["--help"]
