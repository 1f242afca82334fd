PYTHON ?= python3

# Each interpreter gets environments of its own, so switching PYTHON never reuses a wrong one.
TAG := $(shell "$(PYTHON)" -c "import sys, zlib; print('%d.%d-%x' % (*sys.version_info[:2], zlib.crc32(sys.base_prefix.encode())))")
DEMO := .venv-demo-$(TAG)
DEV := .venv-dev-$(TAG)

.PHONY: demo test quick lint docs install-check compatibility clean

demo: $(DEMO)/ready
	$(DEMO)/bin/mcmc-tavc demo

test: $(DEV)/ready
	$(DEV)/bin/pytest -n 2 --dist loadfile

# Tests that compile no model. emcee takes them through the loop of a run.
QUICK := $(addprefix tests/, core data forms series stats report run/test_remedies.py \
	problems/test_serious.py problems/test_copied_and_stuck.py \
	samplers/test_contract_stepped.py::TestEmcee)

quick: $(DEV)/ready
	$(DEV)/bin/pytest -n 2 --dist loadfile -x $(QUICK)

lint: $(DEV)/ready
	$(DEV)/bin/ruff check .
	$(DEV)/bin/ruff format --check .
	$(DEV)/bin/mypy
	$(DEV)/bin/lint-imports

docs: $(DEV)/ready
	$(DEV)/bin/mkdocs build --strict

install-check:
	PYTHON="$(PYTHON)" bash .ci/install-check

# WITH is pymc5 or lowest.
compatibility:
	PYTHON="$(PYTHON)" bash .ci/compatibility $(WITH)

clean:
	rm -rf .venv-* site dist

$(DEMO)/ready: EXTRAS = pymc
$(DEV)/ready: EXTRAS = test,docs,lint
$(DEMO)/ready $(DEV)/ready: pyproject.toml
	"$(PYTHON)" -m venv $(@D)
	$(@D)/bin/pip install --quiet --editable ".[$(EXTRAS)]"
	touch $@
