#!/usr/bin/env bash
# Build a virtual environment whose h5py writes through MPI-IO, against the system's MPI and parallel HDF5.
#   scripts/parallel-env.sh FOLDER
# On Debian these come from libhdf5-openmpi-dev, openmpi-bin and pkg-config. On a cluster, load the modules and
# set MPICC and HDF5_DIR.
set -euo pipefail
venv=${1:?usage: parallel-env.sh FOLDER}
compiler=${MPICC:-$(command -v mpicc.openmpi || command -v mpicc || true)}
if [ -z "$compiler" ]; then
    echo "no mpicc found: install or load an MPI with parallel HDF5, or set MPICC" >&2
    exit 1
fi
if [ -z "${HDF5_DIR:-}${HDF5_PKGCONFIG_NAME:-}" ] && pkg-config --exists hdf5-openmpi; then
    export HDF5_PKGCONFIG_NAME=hdf5-openmpi
fi

"${PYTHON:-python3}" -m venv "$venv"
is_parallel() { "$venv/bin/python" -c 'import h5py; assert h5py.get_config().mpi'; }
if ! is_parallel 2>/dev/null; then
    "$venv/bin/pip" install --quiet mpi4py numpy numba "setuptools>=77" wheel "Cython<4" pkgconfig
    # Without --no-cache-dir and --force-reinstall, pip reuses a serial build and reports success.
    CC=$compiler CFLAGS="-O1 -g0" HDF5_MPI=ON "$venv/bin/pip" install --quiet \
        --no-build-isolation --no-cache-dir --no-deps --force-reinstall --no-binary=h5py h5py
fi
"$venv/bin/pip" install --quiet --editable . pytest pytest-mpi pytest-xdist hypothesis rebound
is_parallel
