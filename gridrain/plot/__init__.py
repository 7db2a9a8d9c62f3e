"""One function per figure. Each takes a result and an optional Matplotlib `ax`, and returns the axes it drew on."""
