from lungwatch_host.cli.main import main

main()
