from etc_gym._cli import main

if __name__ == "__main__":
    main()
