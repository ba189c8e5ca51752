name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    container:
      # Debian 12 has UHD 4.3 and Python 3.11; the image adds 3.10, the oldest that we support.
      image: python:3.10-bookworm
      # The emulated USRP runs in a network namespace of its own.
      options: --privileged
    env:
      PYTHON: /usr/bin/python3
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0
      - run: git config --global --add safe.directory '*'
      - run: .ci/run
