from lungwatch_host.cli import main

main()
