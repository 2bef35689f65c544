# Prints a name and a version a line, for R and for each peer that loads.
cat("R", format(getRversion()), "\n")
for (name in c("VGAM", "glmmTMB", "rjags")) {
  if (requireNamespace(name, quietly = TRUE)) cat(name, format(packageVersion(name)), "\n")
}
if (isNamespaceLoaded("rjags")) cat("JAGS", format(rjags::jags.version()), "\n")
