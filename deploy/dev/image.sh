# shellcheck shell=bash
# Builds the container image without Docker, and calibrates a recording in it.
#
# The base image is bootstrapped from this machine's Debian sources, so no
# registry is needed. The result is build/rigcal-image.tar, for `docker load`.
install_packages buildah ccache mmdebstrap python3

as_root=(env)
((EUID == 0)) || as_root=(sudo env)
work=$(mktemp -d "${TMPDIR:-/var/tmp}/rigcal-image.XXXXXX")
trap '"${as_root[@]}" rm -rf --one-file-system "$work"' EXIT
buildah=("${as_root[@]}" BUILDAH_ISOLATION=chroot BUILDAH_FORMAT=docker
  buildah --storage-driver vfs --root "$work/root" --runroot "$work/run")

mkdir -p "$BUILD_DIR"
base=$BUILD_DIR/debian-base.tar
if [[ ! -f $base ]]; then
  sources=()
  for file in /etc/apt/sources.list /etc/apt/sources.list.d/debian.sources; do
    if grep -qs '^[^#]' "$file"; then sources+=("$file"); fi
  done
  "${as_root[@]}" mmdebstrap --variant=apt bookworm "$work/base.tar" "${sources[@]}"
  cp "$work/base.tar" "$base.part"
  mv "$base.part" "$base"
fi
container=$("${buildah[@]}" from scratch)
"${buildah[@]}" add --quiet "$container" "$base" /
"${buildah[@]}" config --env PATH=/usr/sbin:/usr/bin:/sbin:/bin "$container"
"${buildah[@]}" commit --quiet --rm "$container" localhost/debian-base

# The build runs as root, which must not leave its files in a user's cache.
cache=$("${as_root[@]}" ccache --get-config cache_dir)
"${as_root[@]}" mkdir -p "$cache"
"${buildah[@]}" bud --pull-never --tag localhost/rigcal --volume "$cache:/ccache" \
  --build-arg BASE=localhost/debian-base --build-arg "JOBS=$JOBS" .

"${as_root[@]}" "RIGCAL_DATA_DIR=${RIGCAL_DATA_DIR:-}" PYTHONPATH=tests/support \
  /usr/bin/python3 -B tests/deploy/image_check.py localhost/rigcal "${buildah[@]}"

archive=$BUILD_DIR/rigcal-image.tar
"${buildah[@]}" push --quiet localhost/rigcal "docker-archive:$work/image.tar:rigcal:latest"
cp "$work/image.tar" "$archive"
echo "Built and checked $archive"
