import sys

from stopcert.cli.main import main

sys.exit(main())
