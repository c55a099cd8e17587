//! What the protocol readers tell, and to whom: the events of servers, and which servers are followed.

mod buffer;
mod conversation;
mod deliveries;
mod directory;
mod exchange;
mod habits;
mod kind;
mod observer;
mod privacy;
mod progress;
mod reporter;
mod servers;
mod settings;
mod shared;
mod target;
mod transactions;

pub(super) use buffer::{Budget, Buffer, Charge};
pub(super) use conversation::{Conversation, Milestone};
pub use directory::{Directory, News, Ruling};
pub(super) use exchange::{Exchange, Stage};
pub(super) use habits::{TicketHabit, TlsHabits};
pub use kind::ServiceKind;
pub use observer::*;
pub use privacy::ClientAddresses;
pub use progress::{Delivery, Part, Progress, Split};
pub(super) use reporter::{Reporter, RequestText};
pub use settings::{Addresses, CheckAgent, CheckPath, Settings, Statements};
pub(super) use shared::Shared;
pub use target::{host_of, path_of, without_secrets};
pub use transactions::{Outcome, Transaction, Transactions};
