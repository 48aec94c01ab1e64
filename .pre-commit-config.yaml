# The hooks run the tools that `make lint` installs in .venv, so that pyproject.toml alone sets
# their versions and a commit is held to the same rules as CI.
default_install_hook_types: [pre-commit, pre-push]
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix
        language: system
        types: [python]
        stages: [pre-commit]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format
        language: system
        types: [python]
        stages: [pre-commit]
      - id: lint
        name: types and import layers
        entry: make lint
        language: system
        pass_filenames: false
        always_run: true
        stages: [pre-push]
