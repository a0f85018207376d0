import sys

from jeffreys._cli import main

sys.exit(main())
