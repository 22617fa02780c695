from mgjax.cli import main

main()
