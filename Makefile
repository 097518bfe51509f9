PYTHON ?= python3
BIN := .venv/bin
# Tests start hundreds of processes, and without bytecode each would compile cmvsd again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo demo-image quick test chaos test-packaging test-kills test-media test-hls test-origins test-live test-pages test-alone lint lock

demo: .venv/.runtime  ## Three devices on this machine share their links
	@scripts/system-packages.sh runtime
	$(BIN)/cmvsd demo --compare $(ARGS)

demo-image: .venv/.runtime  ## Films the demo for the README
	@scripts/system-packages.sh runtime test
	scripts/record-demo.sh $(BIN)/cmvsd docs/images/demo.gif

quick: lint  ## The linters, and the tests that need no real time, in about a minute
	$(BIN)/pytest -q -n auto --maxprocesses 8 --dist worksteal -m 'not realtime and not lengthy'

# Most tests wait on video playing in real time, so more workers than cores pays.
test: lint  ## Everything that CI runs
	$(BIN)/pytest -n 5 --dist worksteal -m 'not slow'

.PHONY: deb test-deb
deb:  ## The Debian package, in dist/
	scripts/build-deb.sh

test-deb: .venv/.dev deb  ## The installer, the package and the service under real systemd, on Bookworm and Trixie; needs root
	@scripts/system-packages.sh runtime test service
	$(BIN)/pytest -m slow -x -v -n 2 --dist loadgroup tests/deploy/test_deb.py tests/deploy/test_service.py

.PHONY: test-arm
test-arm: .venv/.dev deb  ## The package plays through a helper as arm64 and as armhf, under emulation; needs root
	@scripts/system-packages.sh runtime test arm
	$(BIN)/pytest -m slow -v -rP tests/deploy/test_arm.py

.PHONY: test-radio
test-radio: .venv/.dev deb  ## The WiFi recipes and the unit's devices on Debian's kernel, under emulation; needs root
	@scripts/system-packages.sh runtime test service radio
	$(BIN)/pytest -m slow -x -v tests/deploy/test_radio.py

test-packaging: .venv/.dev  ## Installs from a wheel and from git, and looks for aarch64 wheels
	@scripts/system-packages.sh runtime test
	$(BIN)/pytest -m slow -v tests/deploy/test_packaging.py

test-kills: .venv/.dev  ## Kills two trading daemons 100 times, and checks their ledgers
	$(BIN)/pytest -m slow -s tests/ledger/test_daemon_kills.py

test-media: .venv/.dev  ## Odd media, subtitles, plain files, one shared video and a slow decoder at full length, and 150 random remuxes
	@scripts/system-packages.sh runtime test
	$(BIN)/pytest -n 5 --dist worksteal -m 'slow or not slow' tests/playback/vlc/test_kinds.py \
		tests/playback/vlc/test_broadcasts.py \
		tests/playback/vlc/test_shared_media.py tests/playback/feed/test_every_frame.py
	$(BIN)/pytest -m 'slow or not slow' tests/e2e/test_subtitles.py tests/e2e/test_slow_decoder.py \
		tests/e2e/test_files_and_pages.py tests/e2e/test_raw_sources.py tests/e2e/test_same_video.py \
		tests/playback/vlc/test_shared_reports.py tests/playback/vlc/test_pictures.py

test-hls: .venv/.dev  ## Every form of HLS, from ffmpeg and from shaka-packager, in real VLC; needs npm
	@scripts/system-packages.sh runtime test
	npm install --silent --no-audit --no-fund --ignore-scripts --prefix .venv/shaka shaka-packager@3.4.2
	SHAKA_PACKAGER=$(CURDIR)/.venv/shaka/node_modules/shaka-packager/bin/packager-linux-$(if $(filter aarch64,$(shell uname -m)),arm64,x64) \
		$(BIN)/pytest -n 2 --dist worksteal -m 'slow or not slow' tests/playback/feed/test_hls_unpacking.py \
		tests/playback/vlc/test_playlists.py tests/e2e/test_hls.py

test-origins: .venv/.dev  ## Real daemons against a CDN's habits, at full length over http and https; needs root
	@scripts/system-packages.sh runtime test
	$(BIN)/pytest -n 2 --dist worksteal -m 'slow or not slow' tests/e2e/test_origins.py

test-live: .venv/.dev  ## A minute of each live form from ffmpeg through real daemons, and six simulated hours
	@scripts/system-packages.sh runtime test
	$(BIN)/pytest -n 2 --dist worksteal -m slow tests/e2e/test_live.py tests/daemon/live

test-pages: .venv/.dev  ## Each state of the web pages, at two sizes, light and dark, with axe-core; needs npm
	@scripts/system-packages.sh runtime test
	npm install --silent --no-audit --no-fund --ignore-scripts --prefix .venv/axe axe-core@4.12.1
	$(BIN)/pytest -m slow tests/web

test-alone: .venv/.dev  ## What the dashboard says of streaming alone, in each of the demo's scenarios
	@scripts/system-packages.sh runtime test
	$(BIN)/pytest -m slow -rP tests/demo/test_alone.py tests/demo/test_presenter.py

chaos: .venv/.dev  ## 10,000 random groups under random faults
	$(BIN)/python -m tests.node.chaos 10000

lint: .venv/.dev
	@scripts/system-packages.sh runtime test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	git ls-files -z '*.sh' .ci/run | xargs -0 shellcheck -x

lock: .venv/.dev  ## Pin the dependencies after a change to pyproject.toml
	$(BIN)/uv pip compile -q --no-header --no-annotate --python-version 3.11 pyproject.toml -o requirements.lock
	$(BIN)/uv pip compile -q --no-header --no-annotate --python-version 3.11 pyproject.toml --extra dev \
		-c requirements.lock -o requirements-dev.lock

$(BIN)/pip:
	@scripts/system-packages.sh python
	$(PYTHON) -m venv .venv

.venv/.runtime: requirements.lock pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -r requirements.lock -e .
	@touch $@

.venv/.dev: requirements-dev.lock pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q -r requirements-dev.lock -e .
	@touch $@ .venv/.runtime

.PHONY: fuzz
fuzz: .venv/.dev  ## Fuzz each parser for FUZZ_S seconds (x86-64, where atheris has a wheel)
	$(BIN)/pip install -q atheris==3.0.0
	for target in manifest index boxes verifier segments playlist live streams files page subtitles wire upstream; do \
		$(BIN)/python -m tests.fuzz $$target -max_total_time=$(or $(FUZZ_S),120) || exit; \
	done

.PHONY: bench
bench: .venv/.runtime  ## The figures of docs/performance.md; needs root. ARGS="links --runs 1" runs a part
	@scripts/system-packages.sh runtime test bench
	$(BIN)/python -m benchmarks $(if $(TRACES),--traces $(TRACES)) $(ARGS)
