from lungwatch_host._cli import main

main()
