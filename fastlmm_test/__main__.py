"""`python -m fastlmm_test` is the `fastlmm-test` command."""

from fastlmm_test.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
