//! The `spilljoin` command.

fn main() -> std::process::ExitCode {
    spilljoin::cli::main()
}
