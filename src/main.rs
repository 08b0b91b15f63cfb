fn main() -> std::process::ExitCode {
    pagemirror::main()
}
