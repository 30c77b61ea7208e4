from bnpts.cli import main

main()
