"""`python -m gpufilter` is the `gpufilter` command."""

import sys

from ._cli import main

sys.exit(main())
