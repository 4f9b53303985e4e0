# Build from the repository's root: make image

# The builder needs cargo, a C compiler and make. The runtime needs sh, and the builder's libc.
ARG BUILDER_IMAGE=rust:1.95-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM $BUILDER_IMAGE AS build
# A cargo profile: release or dev.
ARG PROFILE=release
WORKDIR /src
COPY . .
RUN cargo build --locked --workspace --profile "$PROFILE" \
    && if [ "$PROFILE" = dev ]; then built=target/debug; else built="target/$PROFILE"; fi \
    && mkdir -p /out/bin /out/data \
    && cp "$built/ochre-server" "$built/ochre-admin" docker/entrypoint /out/bin \
    && ln -s ochre-server /out/bin/redis-server \
    && ln -s ochre-server /out/bin/redis-sentinel

FROM $RUNTIME_IMAGE
COPY --from=build /out/bin /usr/local/bin
# The user id and the folder are those of the Redis image, so that its volumes work here.
COPY --from=build --chown=999:999 /out/data /data
USER 999:999
WORKDIR /data
VOLUME /data
# Protected mode still turns others away until there is a password.
ENV OCHRE_BIND="* -::*"
EXPOSE 6379
# The start period is time to load the data. It ends with the first success.
HEALTHCHECK --interval=5s --timeout=5s --start-period=10m CMD ["ochre-admin", "ping"]
ENTRYPOINT ["entrypoint"]
