model in model.bug
compile, nchains(2)
initialize
update 100
monitor mu
monitor Z
update 40
coda *
monitor y
update 20
coda *, stem(late_)
exit
