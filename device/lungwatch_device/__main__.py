from lungwatch_device._cli import main

main()
