# The versions of constraints.txt, which `scripts/setup lint` installs.
repos:
  - repo: local
    hooks:
      - {id: lint, name: ruff check, entry: .venv/bin/ruff check --fix, language: system, types: [python]}
      - {id: format, name: ruff format, entry: .venv/bin/ruff format, language: system, types: [python]}
      - {id: types, name: mypy, entry: .venv/bin/mypy, language: system, types: [python], pass_filenames: false}
