# The hooks use the pinned tools in .venv, which `make export` sets up.
repos:
  - repo: local
    hooks:
      - id: ruff
        name: ruff
        entry: .venv/bin/ruff check --force-exclude
        language: system
        types_or: [python, pyi, jupyter]
      - id: clean
        name: clean the notebooks
        entry: .venv/bin/nbdev-clean
        language: system
        files: ^nbs/.*\.ipynb$
        pass_filenames: false
      - id: export
        name: export the package
        entry: .venv/bin/nbdev-export
        language: system
        files: ^(nbs/.*\.ipynb|renewal_hawkes/.*\.py)$
        pass_filenames: false
