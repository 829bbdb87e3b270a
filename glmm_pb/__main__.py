"""``python -m glmm_pb``, the same as the ``glmm-pb`` command."""

import sys

from glmm_pb.cli import main

if __name__ == "__main__":
    sys.exit(main())
