from fracbarrier._cli.main import main

main()
