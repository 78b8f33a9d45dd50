import sys

from sparseshare.client._cli import main

sys.exit(main())
