from distsolve.cli import main

main()
