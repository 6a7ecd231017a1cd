from lungwatch_device.cli.main import main

main()
