# rigcal-server and the rigcal command. docs/operations.md tells how to run it.
ARG BASE=docker.io/library/debian:12-slim

FROM ${BASE} AS build
ARG DEBIAN_FRONTEND=noninteractive
WORKDIR /src
COPY deploy/dev/packages-build.txt /tmp/
RUN apt-get update -qq \
 && xargs -a /tmp/packages-build.txt apt-get install -y -qq --no-install-recommends dpkg-dev
COPY . .
# Empty for one job a core. Mounting a cache at /ccache speeds up a rebuild.
ARG JOBS=
ENV LANG=C.UTF-8 CCACHE_DIR=/ccache CCACHE_BASEDIR=/src CCACHE_NOHASHDIR=1
RUN cmake -S . -B build -G Ninja -DRIGCAL_BUILD_TESTS=OFF -DCMAKE_CXX_COMPILER_LAUNCHER=ccache \
 && ninja -C build -j "${JOBS:-$(nproc)}" rigcal rigcal-server \
 && install -D -s -t /out/bin build/bin/rigcal build/bin/rigcal-server
# Lists the packages of the libraries that the two programs load.
RUN mkdir debian && touch debian/control \
 && dpkg-shlibdeps -O /out/bin/* > debian/substvars \
 && sed 's/^shlibs:Depends=//' debian/substvars > /out/depends

FROM ${BASE}
ARG DEBIAN_FRONTEND=noninteractive
COPY --from=build /out/depends /tmp/
RUN apt-get update -qq \
 && apt-get satisfy -y -qq --no-install-recommends "$(cat /tmp/depends)" ca-certificates \
 && apt-get clean && rm -rf /var/lib/apt/lists/* /tmp/depends \
 && groupadd --gid 10001 rigcal \
 && useradd --uid 10001 --gid rigcal --home-dir /var/lib/rigcal --shell /usr/sbin/nologin rigcal \
 && install -d -o rigcal -g rigcal /var/lib/rigcal
COPY --from=build /out/bin/ /usr/bin/

# Listening beyond loopback, the server starts only with TLS and credentials, or
# with RIGCAL_INSECURE=true. Set flags through the environment, which the health
# check reads too.
ENV RIGCAL_LISTEN=0.0.0.0:50051 RIGCAL_STORE=/var/lib/rigcal/rigcal.db
USER 10001:10001
WORKDIR /var/lib/rigcal
VOLUME /var/lib/rigcal
EXPOSE 50051 8080
HEALTHCHECK --interval=15s --timeout=10s --start-period=30s CMD ["rigcal-server", "health-check"]
ENTRYPOINT ["rigcal-server"]
