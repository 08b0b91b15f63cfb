//! Writes the man page, which describes the program and then each command with its options.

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
        write_command(command, out)?;
    }

    page.render_extra_section(out)?;
    writeln!(
        out,
        ".SH SEE ALSO\n\
         The manual in /usr/share/doc/pagemirror, \
         and /usr/share/pagemirror/pagemirror.example.toml."
    )
}

/// Writes one command as a subsection, with its options but without an `OPTIONS` heading.
fn write_command(command: clap::Command, out: &mut dyn Write) -> io::Result<()> {
    let about = command.get_about().unwrap_or_default();
    writeln!(out, ".SS {}\n{about}", command.get_name())?;

    let mut section = Vec::new();
    Man::new(command.disable_help_flag(true)).render_options_section(&mut section)?;
    let options = String::from_utf8_lossy(&section).replace(".SH OPTIONS\n", "");
    writeln!(out, "{}", options.trim_end())
}
