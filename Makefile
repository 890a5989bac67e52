# Each target sets up what it needs in a local virtual environment: no root, and no system MPI.
PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
PARALLEL := .venv-parallel
export PATH := $(BIN):$(PATH)
# A failure on one rank must end all of them, which `python -m mpi4py` sees to.
MPI_TESTS := -m mpi4py -m pytest -x -q --color=no --with-mpi -m mpi -p no:cacheprovider tests/parallel
OPEN_MPI := OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1 \
	PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe OMPI_MCA_btl=self,vader OMPI_MCA_oob_tcp_if_include=lo
SYSTEM_MPIEXEC ?= $(shell command -v mpiexec.openmpi || PATH='$(subst $(BIN):,,$(PATH))' command -v mpiexec)

.PHONY: fits run test test-long lint hooks parallel test-parallel test-slurm test-hosts test-install test-oldest validate bench docs pictures figures ensemble collapse resonances simulations

run: .venv/.has-mpich  # the paper's map for q = -6, on two ranks
	@mpiexec -n 2 hpccat run jobs/q-6.toml
	@hpccat plot results/q-6.h5

.venv/.has-%: setup.cfg
	test -x .venv/bin/python || $(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --editable '.[mpich,stars,$*]'
	touch $@

test: .venv/.has-test
	python -m pytest -q -n 2 --dist loadgroup
	timeout 200 mpiexec -n 3 python $(MPI_TESTS)

test-long: .venv/.has-test  # those that would take `make test` beyond five minutes
	python -m pytest -q -n 2 --dist loadgroup -m long

lint: .venv/.has-lint
	ruff check .
	ruff format --check .
	mypy
	mypy tests/structure/typed_use.py

hooks: .venv/.has-hooks  # ruff on each commit
	pre-commit install

docs: .venv/.has-docs  # the manual, in build/html
	sphinx-build --quiet --fresh-env --fail-on-warning --keep-going docs build/html

pictures: collapse figures resonances simulations  # those of the manual
	scripts/pictures.sh

parallel: $(PARALLEL)/.built  # an environment with parallel HDF5, against the system's MPI

$(PARALLEL)/.built: setup.cfg scripts/parallel-env.sh
	PYTHON=$(PYTHON) scripts/parallel-env.sh $(PARALLEL)
	touch $@

test-parallel: parallel
	$(OPEN_MPI) HPCCAT_EXPECT_MPIO=1 timeout 300 $(SYSTEM_MPIEXEC) -n 3 $(PARALLEL)/bin/python $(MPI_TESTS) --no-skips
	$(OPEN_MPI) MPIEXEC=$(SYSTEM_MPIEXEC) $(PARALLEL)/bin/python -m pytest -q --no-skips -m 'not slow and not mpi' tests/parallel

test-slurm: .venv/.has-test  # as root, with Debian's slurm-wlm and munge
	scripts/with-slurm.sh python -m pytest -q --no-skips -m slurm

test-hosts: .venv/.has-test parallel  # as root, on three hosts in network namespaces; see docs/reference/development.md
	HOSTS_KEEP=$(CURDIR) scripts/hosts.sh with python -m pytest -q --no-skips -m hosts --durations=10

test-install: .venv/.has-test  # from a wheel, from a git URL, and read-only; and a script for 1.0
	python -m pytest -q -m install

test-oldest:  # a short job on the lowest versions that setup.cfg allows
	PYTHON=$(PYTHON) $(OPEN_MPI) MPIEXEC=$(SYSTEM_MPIEXEC) scripts/oldest.sh .venv-oldest

validate: .venv/.has-test parallel  # the long and the slow checks, and the soak of 200 kills with each writer
	python -m pytest -q -n 2 --dist loadgroup -rP -m 'slow or long'
	$(OPEN_MPI) MPIEXEC=$(SYSTEM_MPIEXEC) $(PARALLEL)/bin/python -m pytest -q -rP -m slow tests/parallel

bench: .venv/.has-nbody  # with AGAINST=COMMIT, also the speed-ups over that commit
	$(if $(AGAINST),python benchmarks/speedups.py $(AGAINST))
	for script in maps accuracy kernels scaling models masses dynamics nuclei rotation resonant collective hermite fitting; do python benchmarks/$$script.py || exit; done

figures: .venv/.has-mpich  # the paper's figures, in results/figures
	mpiexec -n 2 hpccat sweep jobs/sweep.toml --quiet
	for script in models rates trends deflections convergence stand_in nbody collapse; do python analysis/$$script.py || exit; done

ensemble: .venv/.has-nbody  # small simulations for the N-body figures
	for q in 1 0 -6; do \
		mpiexec -n 2 hpccat simulate --q $$q --n-stars 1024 --runs 16 --t-end 10 -o results/nbody/runs-q$$q && \
		mpiexec -n 2 hpccat measure jobs/nbody/measure-q$$q.toml results/nbody/runs-q$$q --t-last 10 --grid 10x10 \
			--force -o results/nbody/measurement-q$$q.h5 && \
		hpccat compare results/nbody/measurement-q$$q.h5 --force -o results/nbody/comparison-q$$q.h5 || exit; \
	done

simulations: .venv/.has-mpich  # the paper's comparison with direct runs, in under half an hour on two cores
	scripts/simulations.sh

collapse: .venv/.has-mpich  # the evolutions for the figure of core radius against time
	mpiexec -n 2 hpccat sweep jobs/collapse.toml

fits: .venv/.has-mpich  # the tables of docs/validation/fitting.md, in 100 minutes on two cores
	mpiexec -n 2 hpccat sweep jobs/clusters/clusters.toml --quiet
	python analysis/fits/clusters.py
	mpiexec -n 2 hpccat sweep jobs/clusters/other-settings.toml --quiet
	python analysis/fits/clusters.py results/other-settings
	python analysis/fits/synthetic.py

resonances: .venv/.has-mpich  # the figure and the tables of docs/validation/resonant.md, in ten minutes
	mpiexec -n 2 hpccat sweep jobs/resonant.toml --quiet
	mpiexec -n 2 hpccat sweep jobs/resonant.toml --quiet --q '[1,0,-6]' --dipole recoil --l-max 12 -o results/resonant-12
	python analysis/resonances.py
