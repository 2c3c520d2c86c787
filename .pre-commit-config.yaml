# The tools come from the environment that `make lint` installs, so hooks and CI run the same versions.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format
        language: system
        types_or: [python, jupyter]
      - id: import-layers
        name: one-way imports
        entry: .venv/bin/lint-imports
        language: system
        types: [python]
        pass_filenames: false
      - id: no-recordings
        name: no recordings
        entry: Recordings are never committed; tests simulate theirs.
        language: fail
        files: (?i)\.(wav|flac|mp3|ogg|m4a|mat|hea|dat)$
