//! The man page: the program, and then each command with its options.

use super::args::Args;
use clap::CommandFactory;
use clap_mangen::Man;
use std::io::{self, Write};

pub fn write(out: &mut dyn Write) -> io::Result<()> {
    let mut program = Args::command().disable_help_subcommand(true);
    let commands: Vec<_> = program
        .get_subcommands()
        .filter(|command| !command.is_hide_set())
        .cloned()
        .collect();
    program.build();
    let page = Man::new(program);
    page.render_title(out)?;
    page.render_name_section(out)?;
    page.render_synopsis_section(out)?;
    page.render_options_section(out)?;
    writeln!(out, ".SH COMMANDS")?;
    for command in commands {
        writeln!(
            out,
            ".SS {}\n{}",
            command.get_name(),
            command.get_about().unwrap_or_default()
        )?;
        let mut options = Vec::new();
        Man::new(command.disable_help_flag(true)).render_options_section(&mut options)?;
        writeln!(
            out,
            "{}",
            String::from_utf8_lossy(&options)
                .replace(".SH OPTIONS\n", "")
                .trim_end()
        )?;
    }
    page.render_extra_section(out)?;
    writeln!(
        out,
        ".SH SEE ALSO\nThe manual in /usr/share/doc/pagemirror, and /usr/share/pagemirror/pagemirror.example.toml."
    )
}
