"""``python -m bayes_mrct`` is the ``bayes-mrct`` command."""

from bayes_mrct.cli import main

if __name__ == "__main__":
    main()
