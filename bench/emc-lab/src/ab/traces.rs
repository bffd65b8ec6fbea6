//! `--trace`, where each occurrence is a trace of its own. clap cannot derive that.

use std::path::PathBuf;

use clap::{Arg, ArgAction, ArgMatches, Command, Error, value_parser};

const NAME: &str = "trace";

/// The files of each.
pub struct Traces(pub Vec<Vec<PathBuf>>);

impl clap::Args for Traces {
    fn augment_args(command: Command) -> Command {
        let help = format!(
            "{}. Repeat the option for another trace",
            crate::input::TRACE_HELP
        );
        let files = Arg::new(NAME).long(NAME).value_name("FILE").num_args(1..);
        command.arg(
            files
                .action(ArgAction::Append)
                .value_parser(value_parser!(PathBuf))
                .help(help),
        )
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for Traces {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, Error> {
        let occurrences = matches.get_occurrences(NAME).into_iter().flatten();
        Ok(Self(
            occurrences.map(|files| files.cloned().collect()).collect(),
        ))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), Error> {
        Self::from_arg_matches(matches).map(|new| *self = new)
    }
}
