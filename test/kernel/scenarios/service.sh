# examples/swapfs.service, installed as its first line says.
cp examples/swapfs.service /etc/systemd/system
main_process() { systemctl show --value -p MainPID swapfs; }

step 'the mount answers as soon as the unit has started'
systemctl enable --now swapfs
sum=$(write_noise /scratch/data 8M)
expect_equal "$(as_user cksum < /scratch/data)" "$sum"
as_user touch /scratch/of-user
daemon=$(status_of /scratch .pid)
expect_equal "$(main_process)" "$daemon"

step 'a killed daemon is replaced'
kill -KILL "$daemon"
is_replaced() { systemctl is-active -q swapfs && [[ $(main_process) != @(0|"$daemon") ]]; }
eventually is_replaced
expect_equal "$(ls /scratch)" ''
expect_equal "$(findmnt -rno TARGET -t fuse.swapfs)" /scratch
daemon=$(status_of /scratch .pid)

step 'stopping it unmounts, also while a file is open'
exec 3> /scratch/open
systemctl disable --now swapfs
exec 3>&-
expect_equal "$(systemctl show --value -p Result swapfs)" success
has_ended "$daemon"
expect_nothing_left
expect_no_data_in /var/lib/swapfs/swap
