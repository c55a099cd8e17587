//! `enma generate`: the manual, shell completions and a configuration to start from.

use std::io::{self, Write};

use clap::{Command, CommandFactory, ValueEnum};
use clap_complete::Shell;
use clap_mangen::Man;

use super::Cli;

#[derive(clap::Args)]
pub struct Args {
    /// What to print
    what: Product,
}

#[derive(Clone, Copy, ValueEnum)]
enum Product {
    /// The manual page, with every command
    Man,
    /// Completions for bash
    Bash,
    /// Completions for zsh
    Zsh,
    /// Completions for fish
    Fish,
    /// A configuration file with every key commented out
    Config,
    /// The systemd unit
    Unit,
}

const CLOSING_SECTIONS: &str = r".SH SIGNALS
.TP
.B SIGHUP
Read the configuration again. A file with a mistake leaves the old one in force.
.TP
.BR SIGINT , \ SIGTERM
Save what was learnt, and stop.
.SH FILES
.TP
.I /etc/enma/enma.toml
The service's configuration.
.TP
.I /var/lib/enma
The service's history and baselines.
.TP
.I /usr/share/doc/enma\-agent
The manual, one topic to a page.
.SH EXAMPLES
.nf
enma analyze web.pcap
enma watch \-\-interface eth1
enma replay web.pcap \-\-speed 10
.fi
.SH SEE ALSO
.BR tcpdump (8),
.BR pcap\-filter (7),
.BR haproxy (1)
";

pub fn run(args: Args) -> anyhow::Result<()> {
    let text = match args.what {
        Product::Man => manual()?,
        Product::Bash => completions(Shell::Bash),
        Product::Zsh => completions(Shell::Zsh),
        Product::Fish => completions(Shell::Fish),
        Product::Config => include_bytes!("../../systemd/enma.toml").into(),
        Product::Unit => include_bytes!("../../systemd/enma.service").into(),
    };
    Ok(io::stdout().write_all(&text)?)
}

/// Into memory, since clap_complete panics where a pipe has closed.
fn completions(shell: Shell) -> Vec<u8> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "enma", &mut script);
    script
}

/// One page, so that a search finds an option whichever command has it.
fn manual() -> io::Result<Vec<u8>> {
    let mut enma = Cli::command().disable_help_subcommand(true);
    enma.build();
    let (top, mut page) = (Man::new(enma.clone()), Vec::new());
    top.render_title(&mut page)?;
    top.render_name_section(&mut page)?;
    top.render_synopsis_section(&mut page)?;
    top.render_options_section(&mut page)?;
    for command in enma.get_subcommands() {
        page.extend(command_section(command)?.bytes());
    }
    page.extend(CLOSING_SECTIONS.bytes());
    Ok(page)
}

/// A command's own page, with its sections as subsections.
fn command_section(command: &Command) -> io::Result<String> {
    let (man, mut text) = (Man::new(command.clone()), Vec::new());
    man.render_description_section(&mut text)?;
    man.render_synopsis_section(&mut text)?;
    man.render_options_section(&mut text)?;
    let body =
        String::from_utf8_lossy(&text).replace("\n.SH DESCRIPTION\n", "\n").replace("\n.SH ", "\n.SS ");
    Ok(format!(".SH \"ENMA {}\"\n{body}", command.get_name().to_uppercase()))
}
