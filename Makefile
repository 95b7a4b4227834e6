PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/installed

.PHONY: book test quick lab students sync lint clean
.NOTPARALLEL:

# The HTML book, in _build/html. A chapter runs again when its code, nosb or book/data changed.
# Pages are always rewritten, since Sphinx repeats no warning for a page it does not read.
book: $(INSTALLED)
	rm -rf _build/html
	$(BIN)/jupyter-book build . --all --warningiserror --keep-going

# Unit tests, doctests, every chapter through nbval, and the built book in a browser.
test: $(INSTALLED)
	$(BIN)/pytest

# Unit tests and doctests only.
quick: $(INSTALLED)
	$(BIN)/pytest nosb tests -m "not slow"

lab: $(INSTALLED)
	$(BIN)/jupyter-lab book/welcome.ipynb

# The chapters without their solutions.
students: $(INSTALLED)
	$(BIN)/python tools/notebooks.py students _build/students

# Rewrite each chapter's .ipynb from its .md, without outputs. JupyterLab saves both by itself.
sync: $(INSTALLED)
	$(BIN)/python tools/notebooks.py sync

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/mypy

clean:
	rm -rf _build .hypothesis .mypy_cache .pytest_cache .ruff_cache

$(INSTALLED): pyproject.toml requirements.txt
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -r requirements.txt
	touch $@
