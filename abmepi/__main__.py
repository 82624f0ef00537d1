from abmepi.cli import main

main()
