import sys

from shrinkparc.cli import main

sys.exit(main())
